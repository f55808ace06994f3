"""Pictures: matplotlib figures and webgui scenes. Each module is imported only when it is used."""
