"""Keeps a worker process from outliving the one that started it."""

import multiprocessing
import os
import threading


def end_with_parent() -> None:
    def leave() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=leave, daemon=True).start()
