"""The tables for the camera, the night and the devices beside them."""

from daemon.config.section import Section


class CameraTables(Section):
    pass
