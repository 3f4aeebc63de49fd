import random
from contextlib import closing
from dataclasses import replace

import pytest

from daemon.errors import UserError
from daemon.formats.reviews import reviewed
from daemon.pipeline.revising import revise
from daemon.records.events import EventEvidence, Review
from daemon.storage.catalogue import Catalogue
from daemon.storage.folder import StationFolder
from daemon.tools.judge.refitting import refit_judge
from detect import judge_again
from tests.daemon.support import event_record
from tests.detect.judge.test_verdict import METEOR


@pytest.mark.parametrize(("is_telling", "words"), [(True, "are better."), (False, "Keep the shipped")])
def test_reviews_teach_the_judge_only_what_they_show(tmp_path, is_telling, words):
    chance = random.Random(1)
    with closing(Catalogue(StationFolder(tmp_path))) as store:
        with pytest.raises(UserError, match="8 of each"):
            refit_judge([tmp_path], tmp_path / "weights.npz")
        for number in range(60):
            is_false = number % 3 == 0  # on this camera, whatever runs along a row is a wire's glint
            evidence = replace(
                METEOR, off_axis=chance.uniform(0, 0.05) if is_false and is_telling else chance.uniform(0.1, 1)
            )
            store.add_event(event_record(f"e{number}", evidence=EventEvidence.of(evidence)))
            review = Review(time=1, kind="scenery" if is_false else "meteor")
            revise(store, f"e{number}", lambda event, review=review: reviewed(event, review))
    assert words in refit_judge([tmp_path], tmp_path / "weights.npz")
    if is_telling:
        kinds = [judge_again(vars(METEOR) | {"off_axis": each}, tmp_path / "weights.npz").kind for each in (0.01, 0.5)]
        assert kinds[0] != "meteor" == kinds[1]
