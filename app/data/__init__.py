"""The bundled prices and study files."""
