"""Between tensor trains and whole tensors with one axis for each leg, for small sizes."""

import math

import numpy as np

from qttnegf.tt.train import Train, Truncation


def from_dense(tensor, truncation=None):
    cores, rest, lost = [], tensor.reshape(1, -1), 0.0
    for leg in tensor.shape[:-1]:
        matrix = rest.reshape(len(rest) * leg, -1)
        basis, rest, dropped = (truncation or Truncation()).split(matrix, tensor.size)
        cores.append(basis.reshape(-1, leg, len(rest)))
        lost += dropped
    return Train([*cores, rest[:, :, None]], math.sqrt(lost / tensor.size))


def to_dense(train):
    tensor = np.ones((1, 1))
    for core in train.cores:
        tensor = tensor.reshape(-1, len(core)) @ core.reshape(len(core), -1)
    return tensor.reshape(train.legs)
