"""Walk on Stars (Sawhney, Miller, Gkioulekas and Crane, 2023), for walls, sources and materials."""
