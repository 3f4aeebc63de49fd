"""Recordings in every format that can be searched. See docs/archives.md."""

from acquisition.readers.finding import Found, find_recordings
from acquisition.readers.labels import Labels
from acquisition.readers.recording import Recording, RecordingError

__all__ = ["Found", "Labels", "Recording", "RecordingError", "find_recordings"]
