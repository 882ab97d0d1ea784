"""One rank's HDF5 file of a checkpoint. docs/format.md describes the layout."""

import io
import math
import os
import weakref
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qttnegf.errors import InputError
from qttnegf.store.files import FORMAT, Result, read_patiently, writing
from qttnegf.store.snapshot import Record, Snapshot

_BUFFER_BYTES = 2**24


class Damaged(InputError):
    """A checkpoint's file is gone, or was read and is not as it was written."""


@dataclass(frozen=True)
class ShardEntry:
    """What the manifest keeps of a file. Its name is relative to the run."""

    name: str
    bytes: int
    crc32: int
    points: list[int]


class _Sink(io.FileIO):
    """A file that keeps its failures from HDF5, which may crash while closing after one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


class _Source(io.RawIOBase):
    """A file for HDF5 to read through us, so that it takes no lock, whatever a site has set.

    The position is kept here, since a descriptor's own would be shared with forked processes.
    """

    def __init__(self, path: Path) -> None:
        self._file, self._position = io.FileIO(path), 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += os.fstat(self._file.fileno()).st_size
        self._position = offset + (self._position if whence == os.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        rest = whole = memoryview(buffer).cast("B")
        while rest and (count := os.preadv(self._file.fileno(), [rest], self._position)):
            rest, self._position = rest[count:], self._position + count
        return len(whole) - len(rest)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()


def _close(file: h5py.File, source: _Source) -> None:
    file.close()
    source.close()


def _file_checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _checksum(*arrays: np.ndarray) -> int:
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(array.ravel().view(np.uint8).data, checksum)
    return checksum


def _write_record(group: h5py.Group, record: Record) -> None:
    arrays = [array for point in record for array in record[point]]
    dtype = np.result_type(*{array.dtype for array in arrays} or {np.dtype(float)})
    axes = max((array.ndim for array in arrays), default=0)
    padded = [array.shape + (-1,) * (axes - array.ndim) for array in arrays]
    shapes = np.array(padded, np.int64).reshape(len(arrays), axes)
    data = group.create_dataset("data", (sum(array.size for array in arrays),), dtype)
    index, waiting = [], []
    first_array = first_value = written = 0
    for point, own in record.items():
        values = np.concatenate([np.empty(0, dtype), *(array.ravel() for array in own)])
        checksum = _checksum(shapes[first_array : first_array + len(own)], values)
        index.append((point, first_array, len(own), first_value, len(values), checksum))
        first_array, first_value = first_array + len(own), first_value + len(values)
        waiting.append(values)
        if len(index) == len(record) or (first_value - written) * dtype.itemsize > _BUFFER_BYTES:
            data[written:first_value] = np.concatenate(waiting)
            written, waiting = first_value, []
    group["index"] = np.array(index, np.int64).reshape(-1, 6)
    group["shapes"] = shapes


def write_shard(run: Path, name: str, stamp: str, snapshot: Snapshot) -> ShardEntry:
    path = run / name
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        with _Sink(path, "w+") as sink:
            with h5py.File(sink, "w", libver=("v108", "v108")) as file:
                file.attrs.update(format=FORMAT, stamp=np.bytes_(stamp))
                shared, records = file.create_group("shared"), file.create_group("records")
                for key, value in snapshot.shared.items():
                    array = np.asarray(value)
                    shared.create_dataset(key, data=array).attrs["crc32"] = _checksum(array)
                for key, record in snapshot.records.items():
                    _write_record(records.create_group(key), record)
            if sink.failure:
                raise sink.failure
            os.fsync(sink.fileno())
        points = sorted({int(point) for record in snapshot.records.values() for point in record})
        checksum = read_patiently(path, lambda: _file_checksum(path))
        return ShardEntry(name, path.stat().st_size, checksum, points)


class Shard:
    """A file that is opened when first needed, and checked as far as it is read."""

    def __init__(self, run: Path, entry: ShardEntry, stamp: str) -> None:
        self.path, self.entry, self._stamp = run / entry.name, entry, stamp
        self._file: h5py.File | None = None
        self._closer: Callable[[], object] = lambda: None
        self._records: dict[str, tuple[dict[int, list[int]], np.ndarray, h5py.Dataset]] = {}

    def check_size(self) -> None:
        size = self._patiently(self.path.stat).st_size
        if size != self.entry.bytes:
            raise Damaged(
                f"{self.path} is truncated or from another checkpoint "
                f"({size} bytes, not {self.entry.bytes})"
            )

    def verify(self) -> None:
        """Check every byte."""
        self.check_size()
        if self._patiently(lambda: _file_checksum(self.path)) != self.entry.crc32:
            raise Damaged(f"{self.path} is damaged or from another checkpoint (bad checksum)")

    def open(self) -> None:
        self._from_hdf5(lambda _: None)

    def peek(self) -> None:
        """Check the stamp and the size, which NFS fetches afresh when a file is opened."""
        self.open()
        self.close()
        self.check_size()

    def close(self) -> None:
        self._closer()
        self._file, self._records = None, {}

    def shared(self) -> dict[str, np.ndarray]:
        def read(file: h5py.File) -> dict[str, np.ndarray]:
            arrays, group = {}, file["shared"]
            for key in group:
                arrays[key] = group[key][...]
                if _checksum(arrays[key]) != group[key].attrs["crc32"]:
                    raise Damaged(f"{self.path} is damaged (bad checksum of {key})")
            return arrays

        return self._from_hdf5(read)

    def read(self, name: str, points: Iterable[int], hollow: bool = False) -> Record:
        """Those of the points that this file has in the record, as `Stored.read` gives them."""
        wanted = set(points)

        def read(file: h5py.File) -> Record:
            if name not in self._records:
                group = file["records"][name]
                index = {row[0]: row[1:] for row in group["index"][...].tolist()}
                self._records[name] = index, group["shapes"][...], group["data"]
            index, shapes, data = self._records[name]
            record = {}
            for point in index.keys() & wanted:
                first_array, count, first_value, length, checksum = index[point]
                own = shapes[first_array : first_array + count]
                if hollow:
                    record[point] = _unpack(np.broadcast_to(np.zeros(1, data.dtype), length), own)
                    continue
                values = data[first_value : first_value + length]
                if _checksum(own, values) != checksum:
                    raise Damaged(f"{self.path} is damaged (bad checksum of {name}, point {point})")
                record[point] = _unpack(values, own)
            return record

        return self._from_hdf5(read)

    def _opened(self) -> h5py.File:
        if self._file is None:
            source = _Source(self.path)
            file = h5py.File(source, "r")
            # HDF5 would otherwise close the file at exit, by calling a Python that has ended.
            self._closer = weakref.finalize(self, _close, file, source)
            if file.attrs["stamp"] != self._stamp.encode():
                self.close()
                raise Damaged(f"{self.path} is from another checkpoint")
            self._file = file
        return self._file

    def _from_hdf5(self, read: Callable[[h5py.File], Result]) -> Result:
        def attempt() -> Result:
            try:
                return read(self._opened())
            except (OSError, KeyError, RuntimeError) as error:
                self.close()
                if isinstance(error, OSError) and error.errno:
                    raise
                # HDF5 words a failed read and a broken file alike. The checksum tells them apart.
                self.verify()
                raise OSError(str(error)) from None

        return self._patiently(attempt)

    def _patiently(self, read: Callable[[], Result]) -> Result:
        try:
            return read_patiently(self.path, read)
        except FileNotFoundError:
            raise Damaged(f"{self.path} is missing") from None


def _unpack(values: np.ndarray, shapes: np.ndarray) -> list[np.ndarray]:
    arrays, start = [], 0
    for padded in shapes.tolist():
        shape = [length for length in padded if length >= 0]
        stop = start + math.prod(shape)
        arrays.append(values[start:stop].reshape(shape))
        start = stop
    return arrays
