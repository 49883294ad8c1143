"""From raw signals to clean ones. Nothing here sees a label or fits anything across trials."""

__all__: list[str] = []
