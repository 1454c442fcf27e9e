"""What a client must remember between connections to receive every message exactly once."""

from protocols.binary import MalformedError
from protocols.esesm.packets import (
    EngineRequest,
    LoginResponse,
    LoginStatus,
    Packet,
    SequencedData,
    SynchronizationComplete,
    TradingSessionUpdate,
)


class ClientPosition:
    """The trading session and next sequence number of each engine. Engine ids count from 1."""

    def __init__(self, engine_count: int, *, replay: bool = True) -> None:
        """Without `replay`, the first login asks for new messages only."""
        self.engines = [EngineRequest(0, int(replay)) for _ in range(engine_count)]
        """What the next login should ask for."""
        self.replaying: set[int] = set()

    def observe(self, packet: Packet) -> None:
        """Follows the server's packets. Raises MalformedError if one is out of sequence."""
        match packet:
            case SequencedData(sequence, engine_id):
                engine = self._engine(engine_id)
                if engine.next_sequence not in (0, sequence):
                    raise MalformedError(
                        f"engine {engine_id} sent sequence {sequence}, not {engine.next_sequence}"
                    )
                engine.next_sequence = sequence + 1
            case SynchronizationComplete(engine_id):
                self.replaying.discard(engine_id)
            case TradingSessionUpdate(engine_id, trading_session):
                engine = self._engine(engine_id)
                engine.trading_session, engine.next_sequence = trading_session, 1
                self.replaying.discard(engine_id)
            case LoginResponse():
                self._logged_in(packet)

    def _logged_in(self, response: LoginResponse) -> None:
        self.replaying.clear()
        for engine_id, answer in enumerate(response.engines, 1):
            if answer.status.is_fatal or answer.status is LoginStatus.ENGINE_UNAVAILABLE:
                continue
            engine = self._engine(engine_id)
            engine.trading_session = answer.trading_session
            if answer.status is not LoginStatus.SUCCESS:
                # Our place is gone, so the next login must take this session from its start.
                engine.next_sequence = 1
            elif not engine.next_sequence:
                engine.next_sequence = answer.highest_sequence + 1
            elif engine.next_sequence <= answer.highest_sequence:
                self.replaying.add(engine_id)

    def _engine(self, engine_id: int) -> EngineRequest:
        if not 1 <= engine_id <= len(self.engines):
            raise MalformedError(f"unknown engine {engine_id}")
        return self.engines[engine_id - 1]
