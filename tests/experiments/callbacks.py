"""A user's Lightning classes."""

import lightning
from lightning.pytorch.loggers import Logger

SEEN = []


class Watcher(lightning.Callback):
    def on_train_batch_end(self, trainer, *_):
        SEEN.append(trainer.global_step)


class Spoiler(lightning.Callback):
    """Ruins the model after the second epoch."""

    def on_train_epoch_start(self, trainer, module):
        for weights in module.parameters() if trainer.current_epoch >= 2 else ():
            weights.data += 3


class Diary(Logger):
    name, version = "diary", 0

    def log_metrics(self, metrics, step=None):
        SEEN.extend(metrics)

    def log_hyperparams(self, params):
        pass
