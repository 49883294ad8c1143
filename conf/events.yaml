# The data keys of sets whose recordings may mark their own trials.
events: null # an annotation's text or a trigger's code -> a label, as in +data.events={T1:left,T2:right}; each is a trial
event_period: null # [start, stop] in seconds from an event's onset; null takes the event's own duration
baseline_event: null # the event that marks a resting baseline
