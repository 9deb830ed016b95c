"""Which quantities are held through time, and what sets each of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from flowsheet_lib.model.loops import Loops
from flowsheet_lib.model.mill import Mill
from flowsheet_lib.model.quantity import Quantity, Specification
from flowsheet_lib.support.errors import InputError, listing

SET_POINT = ".set_point"
PREDICTIVE = "the predictive controller"


class Roles:
    """The steady flowsheet states what its controllers achieve. Through time, what they move is held in its place.

    `hold` maps other quantities to the specifications whose places they take. `steered` has the inputs and the outputs
    of a predictive controller. Every name here is as `Mill.one_name` gives it.
    """

    def __init__(
        self, mill: Mill, loops: Loops, hold: Mapping[str, str], steered: tuple[Sequence[str], Sequence[str]] = ((), ())
    ) -> None:
        self.mill, self.sensors = mill, loops.sensors
        self.actuators = {mill.one_name(name): each for name, each in loops.actuators.items()}
        self.controllers = {
            name: replace(each, manipulated=mill.one_name(each.manipulated)) for name, each in loops.controllers.items()
        }
        self.specified = {mill.one_name(name): each for name, each in mill.specifications.items()}
        self.levels = {f"{tank}.level": f"{tank}.level_rate" for tank in mill.holdups()}
        integrated = {id(variable) for unit in mill.units.values() for variable, _ in unit.rates}
        self.integrated = {name for name, each in self.specified.items() if id(each.variable) in integrated}
        self.held: dict[str, Quantity] = {}
        self.released: list[Specification] = []
        self.set_by: dict[str, str] = {}  # by quantity, its controller
        self.set_points = {self.behind(each.measured): name + SET_POINT for name, each in self.controllers.items()}
        self.set_points |= {self.behind(name): self.behind(name) + SET_POINT for name in steered[1]}
        for name, given_up in hold.items():
            self._swap(name, given_up)
        for name, controller in self.controllers.items():
            self._claim(controller.manipulated, name)
        for name in steered[0]:
            self._claim(self.input_named(name), PREDICTIVE)
        self._hand_over()

    def behind(self, name: str) -> str:
        """The quantity that a sensor reads, or that a set-point is for. Any other is its own."""
        owner = name.removesuffix(SET_POINT)
        if owner != name:
            return self.behind(self.controllers[owner].measured if owner in self.controllers else owner)
        return self.mill.one_name(self.sensors[name].quantity if name in self.sensors else name)

    def is_held(self, name: str) -> bool:
        return name in self.specified or name in self.held

    def _swap(self, name: str, given_up: str) -> None:
        quantity, released = self.mill.quantity(name), self.mill.one_name(self.mill.specified(given_up).name)
        if self.is_held(self.mill.one_name(name)):
            raise InputError(f"{name} is specified already, so it cannot take the place of {given_up}.")
        if released in self.levels:
            raise InputError(f"{given_up} is only where the level starts. To let it move, give up {given_up}_rate.")
        if released not in self.specified:
            raise InputError(f"{given_up} is given up twice.")
        self.held[self.mill.one_name(name)] = quantity
        self.released.append(self.specified.pop(released))

    def _claim(self, name: str, controller: str) -> None:
        if name in self.set_by:
            raise InputError(f"Both {self.set_by[name]} and {controller} move {name}.")
        if name in self.levels or name in self.integrated:
            raise InputError(f"{controller} cannot move {name}, which builds up through time.")
        self.set_by[name] = controller

    def _hand_over(self) -> None:
        moved = [name for name in self.set_by if not (self.is_held(name) or name.endswith(SET_POINT))]
        achieved = [name for each in self.set_points if (name := self.levels.get(each, each)) in self.specified]
        if len(moved) > len(achieved):
            idle = [name for name in self.set_points if self.levels.get(name, name) not in self.specified]
            raise InputError(
                f"Controllers move {listing(moved)}, which the steady flowsheet works out, so as many specifications "
                f"must give way. Those of the measured quantities would, but there is none for {listing(idle)}. Specify "
                "what is measured, or say with `hold` which specification gives way to what is moved."
            )
        if len(moved) < len(achieved):
            raise InputError(
                f"Controllers measure {listing(achieved)}, which the flowsheet specifies, so they would have no effect. "
                "Let them move what is worked out from those specifications, or give the specifications up with `hold`."
            )
        for name, given_up in zip(moved, achieved, strict=True):
            self._swap(name, given_up)

    def input_named(self, given: str) -> str:
        """A quantity, or the set-point of its controller if it has one."""
        name = given if given in self.set_points.values() else self.behind(given)
        return self.set_points.get(name, name)

    def target_of(self, given: str) -> str:
        """The input that a change to a quantity changes."""
        name = self.input_named(given)
        if name in self.set_by:
            controller = self.set_by[name]
            advice = "the quantities that it controls" if controller == PREDICTIVE else controller + SET_POINT
            raise InputError(f"{given} is set by {controller}. Change {advice} instead.")
        if name in self.set_points.values():
            return name
        self.mill.quantity(given)
        if name in self.levels:
            raise InputError(
                f"{given} cannot jump. Change a flow, or {self.levels[name]}, or give the level a controller."
            )
        if not self.is_held(name):
            raise InputError(
                f"{given} is not specified, so it cannot be changed. With `hold`, it can take a specification's place."
            )
        return name

    def quantity(self, name: str) -> Quantity:
        return self.mill.quantity(self.behind(name))
