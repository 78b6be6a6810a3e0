"""A stand-in for a GPU, whose arrays allow only what the array API does, and never mix with the host's."""

import array_api_strict as strict
import numpy as np

from smoskit.backends.devices import NumpyDevice


class StrictDevice(NumpyDevice):
    def __init__(self, dtype, name):
        super().__init__(dtype)
        self.xp, self.device = strict, strict.Device(name)

    def upload(self, values):
        return strict.asarray(self.cast(values).copy(), device=self.device)

    def download(self, array):
        return np.array(array._array)

    def zeros(self, shape, aligned_at=0):
        return self.upload(np.zeros(shape))
