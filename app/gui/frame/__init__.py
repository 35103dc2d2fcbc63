"""What surrounds the panels: menus, docks, banner, status bar, and opening and saving."""
