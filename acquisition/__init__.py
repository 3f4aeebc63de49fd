"""Frames, cameras, and the VID files that keep them."""

from acquisition.camera import Camera, CameraError, ClockQuality, EndOfStream, Frame
from acquisition.recorder import Recorder, RecorderReadings
from acquisition.recordings import read_recorded, recordings
from acquisition.replay import ReplayCamera
from acquisition.settings import RecordingSettings
from acquisition.sites import SITES, CameraCode, Site
from acquisition.vid_format import VidError
from acquisition.vid_reader import VidReader
from acquisition.vid_writer import VidWriter

__all__ = [
    "SITES",
    "Camera",
    "CameraCode",
    "CameraError",
    "ClockQuality",
    "EndOfStream",
    "Frame",
    "Recorder",
    "RecorderReadings",
    "RecordingSettings",
    "ReplayCamera",
    "Site",
    "VidError",
    "VidReader",
    "VidWriter",
    "read_recorded",
    "recordings",
]
