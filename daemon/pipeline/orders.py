"""Carries out an owner's orders."""

import base64

from daemon.errors import UserError
from daemon.pipeline.reviewing import ReviewChoice, review_event
from daemon.records.orders import Order
from daemon.storage.aiming import set_aiming
from daemon.storage.calibrations import calibration_folder
from daemon.storage.folder import StationFolder
from daemon.storage.painted_masks import hidden_in, store_mask


def carry_out(folder: StationFolder, order: Order) -> None:
    """Raises UserError or OSError."""
    if review := order.review:
        review_event(folder, review.event_id, ReviewChoice(review.kind, review.leave_out, review.note, review.undo))
    elif mask := order.mask:
        store_mask(calibration_folder(folder), mask.camera, hidden_in(base64.b64decode(mask.png)))
    elif aim := order.aim:
        set_aiming(folder, aim.is_on)
    else:
        raise UserError("the station knows no such order. Run the dashboard and the station from one release.")
