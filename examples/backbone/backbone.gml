graph [
  Network "A made-up backbone, in the form of the Topology Zoo"
  node [ id 0 label "North" Longitude 10.0 Latitude 53.5 ]
  node [ id 1 label "East" Longitude 13.5 Latitude 51.0 ]
  node [ id 2 label "South" Longitude 11.5 Latitude 48.0 ]
  node [ id 3 label "West" Longitude 7.0 Latitude 51.0 ]
  edge [ source 0 target 1 LinkLabel "10 Gbps" LinkSpeedRaw 10000000000.0 ]
  edge [ source 0 target 3 LinkLabel "1 Gbps" LinkSpeedRaw 1000000000.0 ]
  edge [ source 1 target 2 LinkLabel "STM-16" ]
  edge [ source 2 target 3 LinkLabel "OC-48" ]
]
