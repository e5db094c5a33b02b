"""The indices that can drive `stress` and `level`. Each one is data: its weights, its rules and its words."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

from realtime_stress.settings import Settings


class LevelRule(IntEnum):
    """How the level follows from the stress. index/level.py has the rules."""

    EVIDENCE = 0
    """A change has to last, and to be large against the wearer's variation at rest."""
    LIMITS = 1
    """The stress alone decides."""
    MODEL = 2
    """A personal model gives the stress, which has to stay beyond the model's boundary for a few seconds."""


@dataclass(frozen=True)
class IndexDefinition:
    name: str
    title: str
    summary: str
    """One sentence for a menu or a page."""
    method: str
    """A paragraph for the methods section of a paper."""
    weights: Mapping[str, float]
    """The weight of each of the EEG's terms. index/stress.py defines the terms."""
    level_rule: LevelRule = LevelRule.EVIDENCE
    is_standardised: bool = False
    """Whether every signal is measured in standard deviations of the wearer's rest.

    Such an index follows the state of the eyes, goes on from whichever signals are usable, and keeps the
    stress within the zone of its level. Any other has fixed weights, and needs the EEG.
    """
    rejects_implausible: bool = True
    """Whether signals that are not EEG, head movement and frequent short losses are left out."""
    checks_fit: bool = False
    """Whether clipping and poor contact are left out too, and gaps in an optical pulse are filled."""
    holds_through_artifacts: bool = True
    """Whether the stress keeps a value for a moment while passing artifacts fill the window."""
    muscle_rise: float = 0.7
    """The rise of ln(gamma) from which muscle is named as a confound. 0.7 is a doubling."""
    variation: str = "brain"
    """The entry of `Baseline.variation` that gives the standard deviation of the weighted ratios at rest."""


BLINK_WEIGHT = -1.3
"""People blink less often, and less fully, at a demanding screen task."""
BRAIN_BESIDE_BLINKS = 1 / 3
"""With the eyes open at a screen, the brain's ratios tell less, so they count less."""

# Neighbouring bands drift together at rest, so the ratios between them are the steadiest, and count most.
_RATIO_WEIGHTS = {"gamma_over_alpha": 0.5, "theta_over_alpha": 1.0, "gamma_over_beta": 2.0}
_RATIOS_TEXT = "0.5 ln(gamma/alpha) + ln(theta/alpha) + 2 ln(gamma/beta)"
_SCALE_TEXT = "A logistic curve maps the result to a scale from 0 to 100, on which the baseline reads 30."

_DEFAULT = IndexDefinition(
    name="default",
    title="Default",
    summary="How unusual the present signals are for this person's rest.",
    method=(
        "The stress index measured each signal's change from the person's baseline in standard deviations of "
        "their own rest. With open eyes, the EEG's part was the 10 s mean of ln(power at 13-45 Hz / power at "
        "1-13 Hz) at the forehead, with blinks left in the slow power, so that it also rises when a person "
        f"blinks less. With closed eyes it was {_RATIOS_TEXT}, with artifacts left out; with open eyes this "
        "counted only beyond 1.5 standard deviations. Where the state of the eyes was not stated, the two "
        "were mixed according to the blinking in the baseline. The pulse and, at half the weight, the skin "
        "conductance were added where they were used, and the sum was scaled to unit variance. "
        f"{_SCALE_TEXT} The index was held below 45 until a rise had lasted."
    ),
    weights=_RATIO_WEIGHTS | {"fast_over_slow": 1.0, "blinking": 1.0},
    is_standardised=True,
    checks_fit=True,
    muscle_rise=0.85,
)
_RATIOS = IndexDefinition(
    name="ratios",
    title="Band ratios",
    summary="Three ratios of the forehead's rhythms, with blinks left out. It suits closed eyes best.",
    method=(
        f"The stress index was the 10 s mean change from the person's baseline in {_RATIOS_TEXT} at the "
        f"forehead, with artifacts left out. {_SCALE_TEXT}"
    ),
    weights=_RATIO_WEIGHTS,
)
_CLASSIC = IndexDefinition(
    name="classic",
    title="Classic",
    summary="The index of release 1.0.0, which raises more false alarms.",
    method=(
        "The stress index was the 10 s mean change from the person's baseline in ln(gamma/alpha) + "
        f"ln(theta/alpha) + ln(gamma/beta) at the forehead, with artifacts left out. {_SCALE_TEXT}"
    ),
    weights=dict.fromkeys(_RATIO_WEIGHTS, 1.0),
    level_rule=LevelRule.LIMITS,
    rejects_implausible=False,
    holds_through_artifacts=False,
)
_RG = replace(
    _CLASSIC,
    name="rg",
    title="Relative gamma",
    summary="Relative gamma alone, as in Minguillon et al. 2016.",
    method=(
        "The stress index was twice the 10 s mean change from the person's baseline in ln(power at 25-45 Hz "
        f"/ power at 4-13 Hz) at the forehead, with artifacts left out. {_SCALE_TEXT}"
    ),
    weights={"rg": 2.0},
    variation="rg",
)
_MODEL = IndexDefinition(
    name="model",
    title="Personal model",
    summary="A model of this person's own rest and task.",
    method=(
        "The stress index came from a linear model that was trained on the person's own rest and task, on a "
        "scale from 0 to 100 on which their rest reads about 30 and their task about 70."
    ),
    # The ratios still run beside a model, to judge the signal and to rate the confounds.
    weights=_RATIO_WEIGHTS,
    level_rule=LevelRule.MODEL,
    checks_fit=True,
)

DEFINITIONS = {each.name: each for each in (_DEFAULT, _RATIOS, _CLASSIC, _RG, _MODEL)}


def definition_of(settings: Settings) -> IndexDefinition:
    """Return the chosen index, with the blinks' power among its terms if the settings ask for that."""
    definition = DEFINITIONS[settings.index]
    if not settings.use_blinks:
        return definition
    weights = {name: weight * BRAIN_BESIDE_BLINKS for name, weight in definition.weights.items()}
    blinks_text = f" The ratios had a third of their weight, beside {BLINK_WEIGHT:g} ln(power of the blinks)."
    method = definition.method + ("" if definition.level_rule == LevelRule.MODEL else blinks_text)
    return replace(definition, weights=weights | {"blink_power": BLINK_WEIGHT}, method=method)
