def holds_signal(path: str) -> bool:
    return False
