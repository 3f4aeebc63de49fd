"""meteord keys"""

import re
import secrets
from pathlib import Path
from typing import Annotated

import typer

from daemon.errors import UserError, printable, tell
from daemon.messaging.keys import PUBLIC_SUFFIX, KeysFolder, certificate, read_key, write_key_pair, write_new

keys = typer.Typer(
    help="Make keys and tokens, and say which subscribers may connect.", no_args_is_help=True, rich_markup_mode=None
)

Folder = Annotated[Path, typer.Argument(metavar="FOLDER", help="The station's security.keys_folder.", readable=False)]


@keys.command()
def station(folder: Folder) -> None:
    """Make a station's keys, with an empty list of allowed subscribers."""
    public_file, _ = write_key_pair(folder / "station")
    KeysFolder(folder).allowed.mkdir(exist_ok=True)
    tell(f"set security.keys_folder to {folder.absolute()}, and hand {public_file} to each subscriber.")


@keys.command()
def new(name: Annotated[Path, typer.Argument(metavar="NAME", help="The files' stem.", readable=False)]) -> None:
    """Make a subscriber's keys, NAME.key and NAME.key_secret."""
    public_file, secret_file = write_key_pair(name)
    tell(f"hand {public_file} to the station's operator, and keep {secret_file} to yourself.")


@keys.command()
def allow(
    folder: Folder,
    key: Annotated[Path, typer.Argument(metavar="FILE", help="The subscriber's NAME.key.", readable=False)],
) -> None:
    """Let a subscriber connect. A running station needs no restart."""
    name = re.sub(r"[^\w-]", "_", key.stem)
    write_new(_existing(folder).allowed / f"{name}{PUBLIC_SUFFIX}", certificate(read_key(key, "public")), 0o644)
    tell(f"{name} may connect.")


@keys.command()
def revoke(folder: Folder, name: Annotated[str, typer.Argument(metavar="NAME", help="As `list` gives it.")]) -> None:
    """Refuse a subscriber's key from its next connection on."""
    allowed = _existing(folder).allowed_keys()
    if name not in allowed:
        raise UserError(f"{name}: no allowed key has this name. See `meteord keys list {folder}`.")
    for other, key in allowed.items():
        if key == allowed[name]:
            (KeysFolder(folder).allowed / f"{other}{PUBLIC_SUFFIX}").unlink()
    tell(f"{name} cannot connect again. To end a connection that is open now, restart the station.")


@keys.command("list")
def list_allowed(folder: Folder) -> None:
    """List the allowed subscribers and their public keys."""
    for path in sorted(_existing(folder).allowed.glob(f"*{PUBLIC_SUFFIX}")):
        try:
            print(f"{read_key(path, 'public').decode()}  {printable(path.stem)}")
        except UserError as error:
            tell(str(error))


@keys.command()
def token(file: Annotated[Path, typer.Argument(metavar="FILE", help="A new file.", readable=False)]) -> None:
    """Make a token for the dashboard."""
    write_new(file, secrets.token_urlsafe(24) + "\n", 0o600)
    tell(f"set dashboard.token_file to {file.absolute()}. A browser asks for its content as the password.")


def _existing(folder: Path) -> KeysFolder:
    if not KeysFolder(folder).public_file.is_file():
        raise UserError(f"{folder}: this folder holds no station's keys. Make them with `meteord keys station`.")
    return KeysFolder(folder)
