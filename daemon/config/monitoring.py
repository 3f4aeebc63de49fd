"""The tables for the dashboard, alarms and keys."""

from daemon.config.section import Section


class MonitoringTables(Section):
    pass
