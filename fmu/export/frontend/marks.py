"""What the workarounds write into the sources, and the readers of Rumoca's tree recognise again."""

ALIAS = "thermoloop_alias_"  # before the name of a class that stands for another
BODY_SUFFIX = "_thermoloop_body"  # after the name of a function that a stand-in has replaced
NOTE = "thermoloop_note_"  # before the name of a parameter whose description is a message to us
