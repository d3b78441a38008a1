"""TensorFlow and Keras, imported without their start-up chatter."""

import os

from hsagent.errors import UserError
from hsagent.models.litert import native_stderr_hidden

__all__ = ["keras", "tf"]

os.environ["KERAS_BACKEND"] = "tensorflow"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# oneDNN pads narrow convolutions to its own width, which made the waveform network 9 times slower.
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
# These networks are small: on a small machine, more threads cost more than they give.
for _pool in ("TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"):
    os.environ.setdefault(_pool, str(max(1, (os.cpu_count() or 1) // 2)))

try:
    with native_stderr_hidden():
        import keras
        import tensorflow as tf

        tf.config.list_logical_devices()
except ModuleNotFoundError:
    raise UserError("this needs TensorFlow: pip install 'hsagent[train]'") from None

tf.get_logger().setLevel("ERROR")
