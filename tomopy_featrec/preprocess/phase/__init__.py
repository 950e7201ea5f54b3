"""Phase contrast: Paganin's filter, and its length as the fringes show it."""
