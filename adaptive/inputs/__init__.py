"""What a user describes: contracts and models, as frozen dataclasses that validate themselves."""
