"""Node i's record, and its operating point."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError
from dvrft_core.vrft.problem import Offset


@dataclass(frozen=True)
class NodeData:
    """`excitation` is the outside signal that drove the record, if known. In open loop it is u."""

    u: Array
    y: Array
    excitation: Array | None = None
    repeated_y: Array | None = None
    from_rest: bool = False
    disturbances: tuple[Array, ...] = ()

    def centred(self, offset: Offset) -> "NodeData":
        """Less the first sample or the mean. Under "auto", the criterion fits whatever offset remains."""

        def centre(x: Array) -> Array:
            if offset == "none":
                return x
            x = x - x[0]
            return x if offset == "first" else x - x.mean()

        data = replace(self.mapped(centre), from_rest=offset == "none")
        if not data.u.any():
            raise InputError(
                "the input is constant, so the record says nothing about the plant; excite this node, or set "
                'tuning.offset = "none" if the record starts with a step from rest at zero'
            )
        if not data.y.any():
            raise InputError("the output is constant; check the sensor and the column chosen for y")
        return data

    def mapped(self, change: Callable[[Array], Array]) -> "NodeData":
        """With every signal changed alike."""
        excitation, repeated_y = (
            None if x is None else change(x) for x in (self.excitation, self.repeated_y)
        )
        disturbances = tuple(map(change, self.disturbances))
        return NodeData(change(self.u), change(self.y), excitation, repeated_y, self.from_rest, disturbances)
