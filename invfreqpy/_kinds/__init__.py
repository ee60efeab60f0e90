"""Each kind of data: how it is posed and judged, and the search and the envelope that suit it.

=========================  ==============  ==========================
Kind                       Here            Its numerics, in `_poles`
=========================  ==============  ==========================
A frequency response       `response`      `frequency_space`
A magnitude                `magnitude`     `magnitude_fit`
A signal at even times     `signal`        `time_space`
A signal at uneven times   `uneven`        `terms`
=========================  ==============  ==========================
"""
