"""The questionnaires that can follow a stage."""

from dataclasses import dataclass

STEPS = tuple(range(0, 101, 5))


@dataclass(frozen=True)
class Scale:
    name: str
    title: str
    question: str
    low: str = "Very low"
    high: str = "Very high"


QUESTIONNAIRES = {
    # The six scales of Hart and Staveland (1988), in our words. Their plain mean is the raw index.
    "nasa-tlx": (
        Scale("mental-demand", "Mental demand", "How much thinking and concentration did the task take?"),
        Scale("physical-demand", "Physical demand", "How much did the task ask of your body?"),
        Scale("temporal-demand", "Temporal demand", "How pressed for time did you feel?"),
        Scale("performance", "Performance", "How well do you think you did?", "Perfect", "Failure"),
        Scale("effort", "Effort", "How much effort did it cost you to do as well as you did?"),
        Scale("frustration", "Frustration", "How tense, irritated or disheartened did you feel?"),
    ),
    "stress": (
        Scale("felt-stress", "Stress", "How stressed did you feel just now?", "Not at all", "Extremely"),
    ),
}
