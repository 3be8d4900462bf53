"""A structure's programs, each made once."""

import threading
from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any, TypeVar

from npi_fast.arrays.threads import run_aside
from npi_fast.errors import TooLargeError
from npi_fast.progress import tracking
from npi_fast.systems.base import TRY_ESTIMATE
from npi_fast.systems.engine.choosing import Chooser
from npi_fast.systems.engine.formulas import Formula
from npi_fast.systems.engine.programs import Program

Result = TypeVar("Result")
_MOST_KEPT = 8  # programs, for as many sets of dependent types
_STACK_BYTES, _STACK_BYTES_A_LEVEL = 2**23, 1024  # oxidd recurses once for each level


class Engine:
    def __init__(self, write: Callable[[], Formula], kinds: Sequence[int]) -> None:
        self._write, self._kinds = write, kinds
        self._lock, self._made = threading.RLock(), dict[Any, Any]()

    @cached_property
    def formula(self) -> Formula:
        return self._write()

    @cached_property
    def _chooser(self) -> Chooser:
        return Chooser(self.formula, self._kinds)

    def _once(
        self, key: object, make: Callable[[Chooser], Result], advice: str = TRY_ESTIMATE
    ) -> Result:
        """A refusal is kept too, since it may have taken a minute."""
        with self._lock:
            if key not in self._made:
                stack = _STACK_BYTES + _STACK_BYTES_A_LEVEL * len(self._kinds)
                with tracking(None, "Building the decision diagram", None):
                    try:
                        made: Any = run_aside(lambda: make(self._chooser), stack)
                    except TooLargeError as error:
                        made = f"{error}{advice}"
                if len(self._made) >= _MOST_KEPT:
                    del self._made[next(iter(self._made))]
                self._made[key] = made
            self._made[key] = made = self._made.pop(key)
        if isinstance(made, str):
            raise TooLargeError(made)
        return made  # type: ignore[no-any-return]

    def program(self, shared: Collection[int] = (), with_lives: Collection[int] = ()) -> Program:
        """Where the components of these types depend on each other."""
        program = self._once(("chances", *shared), lambda chooser: chooser.program(shared))
        if not (costly := tuple(kind for kind in program.spread if kind in with_lives)):
            return program
        key = "chances", costly, *shared
        return self._once(key, lambda x: x.with_fewer_rules(program, shared, costly))

    def has_program(self, shared: Collection[int]) -> bool:
        return isinstance(self._made.get(("chances", *shared)), Program)

    def forcing_program(self, shared: Collection[int], with_lives: Collection[int]) -> Program:
        program = self.program(shared, with_lives)
        key = "forcing", tuple(program.spread), *shared
        return self._once(key, lambda x: x.with_forcing(program, shared), "")

    def first_that_helps(self, components: Sequence[int]) -> int | None:
        """One of these whose failure can make the structure work."""
        return self._once(
            ("helps", *components), lambda x: x.trials.first_that_helps(components), ""
        )
