"""The containers that bags come in. Each gives raw messages, even when it was cut short."""
