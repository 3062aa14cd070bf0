"""The classes that the public functions return: records with methods to show, save and apply."""
