"""How the dashboard changes anything: it asks the station, and does the work itself only where none runs."""

import os

from fastapi import HTTPException

from daemon.base.wording import sentence
from daemon.dashboard.station import StationView
from daemon.errors import UserError, refusal_text
from daemon.messaging.order_socket import send_order
from daemon.pipeline.orders import carry_out
from daemon.records.orders import Order


def give(station: StationView, order: Order) -> None:
    try:
        if (answer := send_order(station.folder.root, order)) is None:
            if not os.access(station.folder.root, os.W_OK):
                raise UserError("the station is not running, and this dashboard may only read. Start the station.")
            carry_out(station.folder, order)
        elif answer.refusal:
            raise UserError(answer.refusal)
    except (UserError, OSError) as error:
        raise HTTPException(422, sentence(refusal_text(error))) from error
