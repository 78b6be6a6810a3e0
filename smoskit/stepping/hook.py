"""Where a step lets others look at its strains and add to its stresses. Gradients are built on this."""

from smoskit.operators.vocabulary import Cells, Update, Value
from smoskit.stepping.absorbing import Layers


class StepHook:
    """This one does nothing, and each kind overrides its part."""

    def around_kick(self, layers: Layers) -> tuple[tuple[Update, ...], tuple[Update, ...]]:
        """What is done before a kick, and after it and its sources."""
        return (), ()

    def before_drift(self) -> tuple[Update, ...]:
        return ()

    def resisted(self, here: Cells, mode: int, strain_rate: Value) -> Value:
        """What the stress of a mode gains. Its memory variables have not advanced yet."""
        return 0.0

    def sheared(self, here: Cells, pair: int, strain_rate: Value) -> Value:
        """The rate of a shear of a tilted medium, at its own point."""
        return strain_rate

    def stressed(self, here: Cells, pair: int, change: Value, first: bool) -> Value:
        """The change of its stress, which comes in two parts."""
        return change
