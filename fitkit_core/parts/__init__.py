"""What a part must do, and how parts are found and made."""
