"""Node i's record, and its operating point."""

from dataclasses import dataclass

from dvrft_core.arrays import Array
from dvrft_core.errors import InputError
from dvrft_core.tuning.problem import Offset


@dataclass(frozen=True)
class NodeData:
    """`excitation` is the outside signal that drove the record, if known. In open loop it is u."""

    u: Array
    y: Array
    excitation: Array | None = None
    repeated_y: Array | None = None
    from_rest: bool = False

    def centred(self, offset: Offset) -> "NodeData":
        """Less the first sample or the mean. Under "auto", the criterion fits whatever offset remains."""

        def centre(x: Array) -> Array:
            if offset == "none":
                return x
            x = x - x[0]
            return x if offset == "first" else x - x.mean()

        u, y = centre(self.u), centre(self.y)
        if not u.any():
            raise InputError(
                "the input is constant, so the record says nothing about the plant; excite this node, or set "
                'tuning.offset = "none" if the record starts with a step from rest at zero'
            )
        if not y.any():
            raise InputError("the output is constant; check the sensor and the column chosen for y")
        excitation, repeated_y = (
            None if x is None else centre(x) for x in (self.excitation, self.repeated_y)
        )
        return NodeData(u, y, excitation, repeated_y, from_rest=offset == "none")
