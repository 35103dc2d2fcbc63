"""An emulated board: controller, die, lamp and light meter."""
