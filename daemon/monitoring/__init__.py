"""From health to alarms, webhooks, metrics and the account of each night."""

__all__: list[str] = []
