"""Series as users hand them over, validated into one container."""
