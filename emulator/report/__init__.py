"""One self-contained HTML page for finished drills."""

from emulator.report.page import report_html
from emulator.report.recorder import Recorder, Recording, record_drill

__all__ = ["Recorder", "Recording", "record_drill", "report_html"]
