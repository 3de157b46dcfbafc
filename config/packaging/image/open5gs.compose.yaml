# Puts imsedge in the place of docker_open5gs's P-CSCF. Name this file after the lab's own:
#   docker compose -f 4g-volte-deploy.yaml -f PATH/open5gs.compose.yaml up
# The address, .env and DEPLOY_MODE come from the lab's file. See docs/open5gs.md.
services:
  pcscf:
    image: imsedge
    pull_policy: never
    command: [open5gs]
    privileged: false
    cap_drop: [ALL]
    cap_add: [NET_RAW]  # the lab's file adds NET_ADMIN
    volumes:
      - imsedge:/var/lib/imsedge  # registrations outlast the container
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9494/health"]

volumes:
  imsedge: {}
