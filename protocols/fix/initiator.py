"""The client's end of a session."""

from protocols.fix import tags
from protocols.fix.connection import Connection, describe_logout, describe_too_low
from protocols.fix.message import Message
from protocols.fix.session import Session
from protocols.fix.settings import Settings
from protocols.fix.validation import validate
from protocols.fix.values import MsgType


class InitiatedConnection(Connection):
    """Sends a Logon at once. Hands over Rejects and application messages without judging them."""

    def __init__(
        self,
        session: Session,
        now_ns: int,
        *,
        heartbeat_s: int = 30,
        reset: bool = False,
        settings: Settings | None = None,
    ) -> None:
        super().__init__(settings or Settings(), now_ns)
        self._hoped_for = session
        self._heartbeat_s = heartbeat_s
        if reset:
            session.reset()
        fields = {
            tags.EncryptMethod: 0,
            tags.HeartBtInt: heartbeat_s,
            tags.ResetSeqNumFlag: "Y" if reset else None,
        }
        session.connection = self
        session.send(MsgType.LOGON, fields, now_ns)
        session.connection = None  # Until the answer comes, other messages are only stored.

    def _on_first_message(self, message: Message, now_ns: int) -> None:
        session = self._hoped_for
        if message.type == MsgType.LOGOUT:
            self.close(describe_logout(message))
        elif message.type != MsgType.LOGON or validate(message):
            self.close(f"the answer is not a valid Logon: {message!r}")
        elif message.sequence_number < session.next_inbound:
            self.close(describe_too_low(session, message))
        else:
            session.connection = self
            self._begin(session, message, self._heartbeat_s, now_ns)

    def _on_repeated_logon(self, session: Session, logon: Message, now_ns: int) -> None:
        self._abort("Already logged on", now_ns)

    def _screen(self, session: Session, message: Message, now_ns: int) -> bool:
        return True
