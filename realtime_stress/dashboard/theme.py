"""The light and dark colours, the scale of the window, and the style sheet that follows from them.

A level always shows its name too, so no meaning rests on colour alone.
"""

from dataclasses import asdict, dataclass
from pathlib import Path

from PyQt6.QtCore import QObject, pyqtSignal
from PyQt6.QtGui import QColor, QFont, QPalette

DESIGN_SIZE_PX = (1280, 720)
"""Sizes in the code are for this window. A larger one scales them up, to be read from further away."""

_SMALLEST_SCALE = 0.875
_TICK = Path(__file__).with_name("tick.png")
_TEXT_PX = {"": 14, "small": 12, "heading": 15, "lead": 18, "guide": 24, "title": 30}
_SHEET = """
QWidget {{ color: {text}; font-size: {font}px; }}
QWidget:disabled {{ color: {faint}; }}
QMainWindow, QDialog {{ background: {background}; }}
QFrame#card {{ background: {card}; border-radius: {px10}px; }}
QLabel#title {{ font-size: {title}px; font-weight: 700; }}
QLabel#heading {{ font-size: {heading}px; font-weight: 700; }}
QLabel#lead {{ font-size: {lead}px; }}
QLabel#guide {{ font-size: {guide}px; }}
QLabel#problem {{ color: {high}; }}
QLabel#caution {{ color: {elevated}; font-weight: 700; }}
QLabel#muted {{ color: {muted}; }}
QLabel#small {{ color: {muted}; font-size: {small}px; }}
QPushButton, QToolButton {{
    background: {raised}; border: 2px solid {button_border}; border-radius: {px6}px;
    padding: {px4}px {px10}px; outline: none;
}}
QPushButton:hover, QToolButton:hover {{ border-color: {accent}; }}
QPushButton:pressed, QToolButton:pressed {{ background: {border}; }}
QToolButton::menu-indicator {{ image: none; width: 0; }}
QToolButton#chip {{
    background: none; border-color: transparent; color: {muted}; font-size: {small}px; padding: {px2}px;
}}
QToolButton#chip:checked {{ background: {raised}; border-color: {border}; color: {text}; }}
QPushButton#large, QPushButton#primary {{ font-size: {heading}px; padding: {px6}px {px18}px; }}
QPushButton#device {{ text-align: left; padding: {px6}px {px10}px; }}
QPushButton#quiet {{ background: none; border-color: transparent; }}
QPushButton#quiet:hover {{ border-color: {accent}; }}
QPushButton#primary {{ background: {accent}; border-color: {accent}; color: {on_accent}; font-weight: 700; }}
QPushButton#primary:hover {{ border-color: {muted}; }}
QPushButton#primary:disabled {{ background: {raised}; border-color: {border}; color: {faint}; }}
QPushButton#link {{ background: none; border-color: transparent; color: {accent}; padding: {px2}px; }}
QPushButton:focus, QToolButton:focus, QToolButton#chip:focus, QPushButton#primary:focus,
QPushButton#link:focus, QPushButton#quiet:focus {{ border-color: {text}; }}
QComboBox:focus {{ background: {focused}; }}
QComboBox:editable:focus, QComboBox:on {{ background: {raised}; color: {text}; }}
QLineEdit, QComboBox, QAbstractSpinBox {{ min-height: {px24}px; }}
QComboBox {{ combobox-popup: 0; }}
QListWidget, QPlainTextEdit, QTableView {{
    background: {card}; border: 2px solid {button_border}; border-radius: {px6}px; outline: none;
}}
QListWidget:focus, QPlainTextEdit:focus, QTableView:focus {{ border-color: {text}; }}
QListWidget#choices::item {{ padding: {px10}px; }}
QListWidget::item:selected {{ background: {accent}; color: {on_accent}; }}
QTableView {{ selection-background-color: {accent}; selection-color: {on_accent}; }}
QHeaderView {{ background: transparent; }}
QHeaderView::section {{
    background: transparent; color: {muted}; border: none; border-bottom: 1px solid {border};
    padding: {px4}px;
}}
QScrollArea, QScrollArea > QWidget > QWidget#inside {{ background: transparent; border: none; }}
QScrollBar:vertical {{ background: transparent; width: {px10}px; }}
QScrollBar::handle:vertical {{ background: {border}; border-radius: {px4}px; min-height: {px24}px; }}
QScrollBar:horizontal {{ background: transparent; height: {px10}px; }}
QScrollBar::handle:horizontal {{ background: {border}; border-radius: {px4}px; min-width: {px24}px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ height: 0; width: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QCheckBox {{ spacing: {px6}px; }}
QCheckBox {{ outline: none; }}
QCheckBox:focus {{ text-decoration: underline; }}
QCheckBox::indicator {{ width: {px14}px; height: {px14}px; border: 2px solid {muted}; }}
QCheckBox::indicator:checked {{ background: #0072b2; border-color: #0072b2; image: url("{tick}"); }}
QCheckBox::indicator:disabled {{ border-color: {faint}; }}
QCheckBox::indicator:checked:disabled {{ background: {faint}; }}
QCheckBox::indicator:focus {{ border-color: {text}; }}
QMenu {{ background: {card}; border: 1px solid {border}; padding: {px4}px; }}
QMenu::item {{ padding: {px6}px {px18}px; }}
QMenu::item:selected {{ background: {accent}; color: {on_accent}; }}
QMenu::item:disabled {{ color: {faint}; }}
QMenu::separator {{ background: {border}; height: 1px; margin: {px4}px; }}
QToolTip {{ background: {card}; color: {text}; border: 1px solid {border}; }}
QSlider {{ min-height: {px24}px; }}
QSlider::groove {{ background: {border}; height: {px6}px; border-radius: {px2}px; }}
QSlider::sub-page {{ background: {accent}; border-radius: {px2}px; }}
QSlider::handle {{ background: {text}; width: {px10}px; margin: -{px6}px 0; border-radius: {px4}px; }}
QProgressBar {{ background: {border}; border: none; max-height: {px6}px; }}
QProgressBar::chunk {{ background: {accent}; }}
"""


@dataclass(frozen=True)
class Theme:
    """Colours as `#rrggbb`. The hues start from Okabe and Ito's set for colour-blind readers."""

    name: str
    background: str
    card: str
    raised: str
    """The background of buttons and fields on a card."""
    border: str
    text: str
    muted: str
    accent: str
    on_accent: str
    """The colour of text on the accent or on a level's colour."""
    calm: str
    elevated: str
    high: str
    series: tuple[str, ...]
    """The colours for lines and stages that only need to be told apart."""

    def level(self, name: str) -> str:
        """The colour of a reading's level."""
        return {"calm": self.calm, "elevated": self.elevated, "high": self.high}.get(name, self.muted)


DARK = Theme(
    name="dark",
    background="#0f141b",
    card="#19212c",
    raised="#253040",
    border="#344256",
    text="#eef2f7",
    muted="#a3adb9",
    accent="#56b4e9",
    on_accent="#0b1118",
    calm="#4db2ff",
    elevated="#f7d548",
    high="#ff5f45",
    series=("#56b4e9", "#2fc79b", "#e69f00", "#d98cb8", "#f0e442", "#c9d2de"),
)
LIGHT = Theme(
    name="light",
    background="#edf0f5",
    card="#ffffff",
    raised="#f2f5f9",
    border="#c8d0dc",
    text="#16202c",
    muted="#59626e",
    accent="#0067b1",
    on_accent="#ffffff",
    calm="#0067c5",
    elevated="#9c6d00",
    high="#9c0a32",
    series=("#0072b2", "#008763", "#c77f00", "#b3528a", "#d55e00", "#3b4654"),
)
THEMES = {theme.name: theme for theme in (DARK, LIGHT)}


class ThemeManager(QObject):
    """Holds the present colours and scale, and signals when either changes."""

    changed = pyqtSignal(arguments=[])

    def __init__(self, colours: Theme) -> None:
        super().__init__()
        self.colours = colours
        self.scale = 1.0

    def set_colours(self, colours: Theme) -> None:
        self.colours = colours
        self.changed.emit()

    def fit(self, width_px: int, height_px: int, text_percent: int = 100) -> None:
        """Choose the scale for a window of this size, times the text size that the user has chosen."""
        # The scale changes in steps, because restyling at every pixel of a drag is slow. The height gets a
        # tenth extra, so that a title bar and a task bar do not cost a whole step.
        room = min(width_px / DESIGN_SIZE_PX[0], 1.1 * height_px / DESIGN_SIZE_PX[1])
        scale = (max(1.0, int(room * 8) / 8) if room >= 0.92 else _SMALLEST_SCALE) * text_percent / 100
        if scale != self.scale:
            self.scale = scale
            self.changed.emit()

    def px(self, size: float) -> int:
        return round(size * self.scale)

    def font(self, size: float, bold: bool = False) -> QFont:
        font = QFont()
        font.setPixelSize(max(1, self.px(size)))
        font.setBold(bold)
        return font

    def style_sheet(self) -> str:
        sizes = {f"px{size}": self.px(size) for size in (2, 4, 6, 10, 14, 18, 24)}
        fonts = {role or "font": self.px(size) for role, size in _TEXT_PX.items()}
        colours = self.colours
        return _SHEET.format(
            **asdict(colours),
            **sizes,
            **fonts,
            faint=blend(colours.muted, colours.card, 0.55).name(),
            button_border=blend(colours.border, colours.raised, 0.6).name(),
            focused=blend(colours.accent, colours.raised, 0.45).name(),
            tick=_TICK.as_posix(),
        )

    def palette(self) -> QPalette:
        """Return the colours of what Qt draws by itself: fields, arrows and lists."""
        colours, role = self.colours, QPalette.ColorRole
        palette = QPalette(QColor(colours.raised), QColor(colours.background))
        for roles, colour in (
            ((role.WindowText, role.Text, role.ButtonText), colours.text),
            ((role.Base, role.AlternateBase), colours.raised),
            ((role.PlaceholderText,), colours.muted),
            ((role.Highlight, role.Accent), colours.accent),
            ((role.HighlightedText,), colours.on_accent),
        ):
            for each in roles:
                palette.setColor(each, QColor(colour))
        return palette


def blend(colour: str, ground: str, share: float) -> QColor:
    """Mix `share` of a colour into a background. Opaque colours paint faster than transparent ones."""
    pairs = zip(bytes.fromhex(colour[1:]), bytes.fromhex(ground[1:]), strict=True)
    return QColor(*(round(share * top + (1 - share) * below) for top, below in pairs))
