"""Tables of text: the exports of headset software, and any table with a column for each channel."""
