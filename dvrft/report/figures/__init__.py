"""The figures. Each function returns one, and must be called inside `style.house_style`."""
