"""Recordings in every format that can be searched. See docs/archives.md."""

from acquisition.readers.finding import Found, find_recordings
from acquisition.readers.labels import Labels
from acquisition.readers.recording import Recording, RecordingError
from acquisition.readers.vid import open_vid

__all__ = ["Found", "Labels", "Recording", "RecordingError", "find_recordings", "open_vid"]
