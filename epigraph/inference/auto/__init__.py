"""`method="auto"`: regions are solved whole, and BP passes messages between them."""
