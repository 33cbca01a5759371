"""."""


def rendered():
    return {}
