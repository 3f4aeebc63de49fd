"""meteord dashboard"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.base.stopping import StopRequest
from daemon.errors import tell
from daemon.messaging.web_address import DEFAULT_ADDRESS, listening_socket, read_token, url_of


def dashboard(
    sources: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[SOURCE]...", help="Stations' folders, or a configuration.", readable=False),
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help=f"Listen here, not at {DEFAULT_ADDRESS}.")
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Ask every request for this token.", readable=False)
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take [dashboard] from this TOML file.", readable=False)
    ] = None,
) -> None:
    """Serve the web pages, API and metrics of running stations or finished folders, until Ctrl-C."""
    stop = StopRequest()
    from daemon.config.monitoring import DashboardSettings
    from daemon.dashboard.guard import Access
    from daemon.dashboard.server import serve
    from daemon.storage.sources import folders_named

    settings = DashboardSettings()
    if config := config or next((source for source in sources or [] if source.is_file()), None):
        from daemon.config.loading import load_settings

        settings = load_settings(config).dashboard
    folders = folders_named(sources or ([config] if config else []))
    access = Access(read_token(token_file or settings.token_file), settings.allow_without_token)
    with listening_socket(listen or settings.listen, bool(access.token) or access.is_open) as listener:
        tell(f"the dashboard is at {url_of(listener)}")
        serve(folders, listener, access, stop.requested)
