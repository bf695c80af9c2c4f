"""From stored images to a model's input: `Dataset`, and DCT coefficients."""
