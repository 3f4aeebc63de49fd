class FalseRate:
    def __init__(self, settings, optics, matcher):
        self.threshold_sigma = settings.accept_sigma
        self._matcher = matcher; self.log = []; self.frames = 0; self.n = 0; self._optics = optics
    def restart(self): pass
    def count_frame(self):
        self.n += 1
        self.frames += 1
        return True
    def consider(self, cues):
        for cue in cues:
            if (w := self._matcher.first_look(cue, 5.5)) is not None and (s := self._matcher.confirm(cue, w, 5.5)):
                self.log.append((self.n, s.significance, s.motion, s.first, s.stop))
    def per_hour(self, s): return 1.0
