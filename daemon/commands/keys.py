"""meteord keys"""

import secrets
from pathlib import Path
from typing import Annotated

import typer

from daemon.commands.options import group, path_argument
from daemon.errors import UserError, printable, tell
from daemon.messaging.keys import KeysFolder, write_key_pair, write_new
from daemon.tools.service_user import share_with_the_units
from meteord_client.keys import PUBLIC_SUFFIX, read_key

keys = group("Make keys and tokens, and say which subscribers may connect.")
Folder = Annotated[Path, path_argument("FOLDER", "The station's security.keys_folder.")]


@keys.command()
def station(folder: Folder) -> None:
    """Make a station's keys, with an empty list of allowed subscribers."""
    (made := KeysFolder(folder)).make()
    for path in (made.root, made.allowed, made.secret_file):
        share_with_the_units(path)
    tell(f"set security.keys_folder to {folder.absolute()}, and hand {made.public_file} to each subscriber.")


@keys.command()
def new(name: Annotated[Path, path_argument("NAME", "The files' stem.")]) -> None:
    """Make a subscriber's keys, NAME.key and NAME.key_secret."""
    public_file, secret_file = write_key_pair(name)
    tell(f"hand {public_file} to the station's operator, and keep {secret_file} to yourself.")


@keys.command()
def allow(folder: Folder, key: Annotated[Path, path_argument("FILE", "The subscriber's NAME.key.")]) -> None:
    """Let a subscriber connect. A running station needs no restart."""
    tell(f"{KeysFolder(folder).existing().allow(key)} may connect.")


@keys.command()
def revoke(folder: Folder, name: Annotated[str, typer.Argument(metavar="NAME", help="As `list` gives it.")]) -> None:
    """Refuse a subscriber's key from its next connection on."""
    KeysFolder(folder).existing().revoke(name)
    tell(f"{name} cannot connect again. To end a connection that is open now, restart the station.")


@keys.command("list")
def list_allowed(folder: Folder) -> None:
    """List the allowed subscribers and their public keys."""
    for path in sorted(KeysFolder(folder).existing().allowed.glob(f"*{PUBLIC_SUFFIX}")):
        try:
            print(f"{read_key(path, 'public').decode()}  {printable(path.stem)}")
        except UserError as error:
            tell(str(error))


@keys.command()
def token(file: Annotated[Path, path_argument("FILE", "A new file.")]) -> None:
    """Make a token for the dashboard."""
    write_new(file, secrets.token_urlsafe(24) + "\n", 0o600)
    share_with_the_units(file)
    tell(f"set dashboard.token_file to {file.absolute()}. A browser asks for its content as the password.")
