class Windows:
    pass
