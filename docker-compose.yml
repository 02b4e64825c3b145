# Written by `dvrft compose`.
# Run it with `docker compose up --build`. The result goes to results/compose.
services:
  keys:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    build:
      context: .
      args: {BASE_IMAGE: '${DVRFT_BASE_IMAGE:-python:3.11-slim}'}
    pull_policy: never
    command:
    - "python3"
    - "-m"
    - "dvrft.deploy.preparation"
    - "--"
    - "1"
    - "2"
    - "3"
    - "4"
    - "5"
    - "6"
    - "7"
    - "8"
    - "9"
    user: root
    read_only: true
    cap_drop: [ALL]
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER, FSETID]
    network_mode: none
    volumes: ['./docker-compose.yml:/owned-by-user:ro', './results:/results', 'key-coordinator:/keys/coordinator',
      'key-plant:/keys/plant', 'key-node-1:/keys/node-1', 'key-node-2:/keys/node-2', 'key-node-3:/keys/node-3',
      'key-node-4:/keys/node-4', 'key-node-5:/keys/node-5', 'key-node-6:/keys/node-6', 'key-node-7:/keys/node-7',
      'key-node-8:/keys/node-8', 'key-node-9:/keys/node-9']
  coordinator:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "coordinator"
    - "/compose/paper-nine.toml"
    - "--topology=full"
    - "--out=results/compose"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    hostname: coordinator
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes:
    - {type: tmpfs, target: /tmp}
    - key-coordinator:/run/secrets:ro
    - ./compose/paper-nine.toml:/compose/paper-nine.toml:ro
    - ./results/compose:/results/compose
    pull_policy: never
    networks:
      spoke-1: {ipv4_address: 10.213.11.19}
      spoke-2: {ipv4_address: 10.213.11.35}
      spoke-3: {ipv4_address: 10.213.11.51}
      spoke-4: {ipv4_address: 10.213.11.67}
      spoke-5: {ipv4_address: 10.213.11.83}
      spoke-6: {ipv4_address: 10.213.11.99}
      spoke-7: {ipv4_address: 10.213.11.115}
      spoke-8: {ipv4_address: 10.213.11.131}
      spoke-9: {ipv4_address: 10.213.11.147}
    extra_hosts: ['node-1:10.213.11.18', 'plant:10.213.11.148', 'node-2:10.213.11.34', 'node-3:10.213.11.50',
      'node-4:10.213.11.66', 'node-5:10.213.11.82', 'node-6:10.213.11.98', 'node-7:10.213.11.114', 'node-8:10.213.11.130',
      'node-9:10.213.11.146']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
      plant: {condition: service_started}
      node-1: {condition: service_started}
      node-2: {condition: service_started}
      node-3: {condition: service_started}
      node-4: {condition: service_started}
      node-5: {condition: service_started}
      node-6: {condition: service_started}
      node-7: {condition: service_started}
      node-8: {condition: service_started}
      node-9: {condition: service_started}
  plant:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "plant"
    - "--coordinator=coordinator:7400"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    hostname: plant
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes: ['key-plant:/run/secrets:ro']
    pull_policy: never
    networks:
      spoke-1: {ipv4_address: 10.213.11.20}
      spoke-2: {ipv4_address: 10.213.11.36}
      spoke-3: {ipv4_address: 10.213.11.52}
      spoke-4: {ipv4_address: 10.213.11.68}
      spoke-5: {ipv4_address: 10.213.11.84}
      spoke-6: {ipv4_address: 10.213.11.100}
      spoke-7: {ipv4_address: 10.213.11.116}
      spoke-8: {ipv4_address: 10.213.11.132}
      spoke-9: {ipv4_address: 10.213.11.148}
    extra_hosts: ['node-1:10.213.11.18', 'coordinator:10.213.11.147', 'node-2:10.213.11.34', 'node-3:10.213.11.50',
      'node-4:10.213.11.66', 'node-5:10.213.11.82', 'node-6:10.213.11.98', 'node-7:10.213.11.114', 'node-8:10.213.11.130',
      'node-9:10.213.11.146']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
  node-1:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "agent"
    - "--coordinator=coordinator:7400"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    - "--"
    - "1"
    hostname: node-1
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes: ['key-node-1:/run/secrets:ro']
    pull_policy: never
    networks:
      spoke-1: {ipv4_address: 10.213.11.18}
      link-1-2: {ipv4_address: 10.213.11.162}
      link-1-4: {ipv4_address: 10.213.11.178}
    extra_hosts: ['coordinator:10.213.11.19', 'plant:10.213.11.20', 'node-2:10.213.11.163', 'node-4:10.213.11.179']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
  node-2:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "agent"
    - "--coordinator=coordinator:7400"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    - "--"
    - "2"
    hostname: node-2
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes: ['key-node-2:/run/secrets:ro']
    pull_policy: never
    networks:
      spoke-2: {ipv4_address: 10.213.11.34}
      link-1-2: {ipv4_address: 10.213.11.163}
      link-2-3: {ipv4_address: 10.213.11.194}
      link-2-6: {ipv4_address: 10.213.11.210}
    extra_hosts: ['coordinator:10.213.11.35', 'plant:10.213.11.36', 'node-1:10.213.11.162', 'node-3:10.213.11.195',
      'node-6:10.213.11.211']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
  node-3:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "agent"
    - "--coordinator=coordinator:7400"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    - "--"
    - "3"
    hostname: node-3
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes: ['key-node-3:/run/secrets:ro']
    pull_policy: never
    networks:
      spoke-3: {ipv4_address: 10.213.11.50}
      link-2-3: {ipv4_address: 10.213.11.195}
      link-3-5: {ipv4_address: 10.213.11.226}
    extra_hosts: ['coordinator:10.213.11.51', 'plant:10.213.11.52', 'node-2:10.213.11.194', 'node-5:10.213.11.227']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
  node-4:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "agent"
    - "--coordinator=coordinator:7400"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    - "--"
    - "4"
    hostname: node-4
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes: ['key-node-4:/run/secrets:ro']
    pull_policy: never
    networks:
      spoke-4: {ipv4_address: 10.213.11.66}
      link-1-4: {ipv4_address: 10.213.11.179}
      link-4-6: {ipv4_address: 10.213.11.242}
      link-4-7: {ipv4_address: 10.213.12.2}
    extra_hosts: ['coordinator:10.213.11.67', 'plant:10.213.11.68', 'node-1:10.213.11.178', 'node-6:10.213.11.243',
      'node-7:10.213.12.3']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
  node-5:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "agent"
    - "--coordinator=coordinator:7400"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    - "--"
    - "5"
    hostname: node-5
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes: ['key-node-5:/run/secrets:ro']
    pull_policy: never
    networks:
      spoke-5: {ipv4_address: 10.213.11.82}
      link-3-5: {ipv4_address: 10.213.11.227}
      link-5-6: {ipv4_address: 10.213.12.18}
      link-5-9: {ipv4_address: 10.213.12.34}
    extra_hosts: ['coordinator:10.213.11.83', 'plant:10.213.11.84', 'node-3:10.213.11.226', 'node-6:10.213.12.19',
      'node-9:10.213.12.35']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
  node-6:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "agent"
    - "--coordinator=coordinator:7400"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    - "--"
    - "6"
    hostname: node-6
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes: ['key-node-6:/run/secrets:ro']
    pull_policy: never
    networks:
      spoke-6: {ipv4_address: 10.213.11.98}
      link-2-6: {ipv4_address: 10.213.11.211}
      link-4-6: {ipv4_address: 10.213.11.243}
      link-5-6: {ipv4_address: 10.213.12.19}
      link-6-8: {ipv4_address: 10.213.12.50}
    extra_hosts: ['coordinator:10.213.11.99', 'plant:10.213.11.100', 'node-2:10.213.11.210', 'node-4:10.213.11.242',
      'node-5:10.213.12.18', 'node-8:10.213.12.51']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
  node-7:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "agent"
    - "--coordinator=coordinator:7400"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    - "--"
    - "7"
    hostname: node-7
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes: ['key-node-7:/run/secrets:ro']
    pull_policy: never
    networks:
      spoke-7: {ipv4_address: 10.213.11.114}
      link-4-7: {ipv4_address: 10.213.12.3}
      link-7-8: {ipv4_address: 10.213.12.66}
    extra_hosts: ['coordinator:10.213.11.115', 'plant:10.213.11.116', 'node-4:10.213.12.2', 'node-8:10.213.12.67']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
  node-8:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "agent"
    - "--coordinator=coordinator:7400"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    - "--"
    - "8"
    hostname: node-8
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes: ['key-node-8:/run/secrets:ro']
    pull_policy: never
    networks:
      spoke-8: {ipv4_address: 10.213.11.130}
      link-6-8: {ipv4_address: 10.213.12.51}
      link-7-8: {ipv4_address: 10.213.12.67}
      link-8-9: {ipv4_address: 10.213.12.82}
    extra_hosts: ['coordinator:10.213.11.131', 'plant:10.213.11.132', 'node-6:10.213.12.50', 'node-7:10.213.12.66',
      'node-9:10.213.12.83']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
  node-9:
    image: ${DVRFT_IMAGE:-dvrft:1.2.0}
    command:
    - "dvrft"
    - "agent"
    - "--coordinator=coordinator:7400"
    - "--listen=0.0.0.0:7400"
    - "--key=/run/secrets/key"
    - "--wait=123"
    - "--"
    - "9"
    hostname: node-9
    user: "10001:10001"
    read_only: true
    cap_drop: [ALL]
    volumes: ['key-node-9:/run/secrets:ro']
    pull_policy: never
    networks:
      spoke-9: {ipv4_address: 10.213.11.146}
      link-5-9: {ipv4_address: 10.213.12.35}
      link-8-9: {ipv4_address: 10.213.12.83}
    extra_hosts: ['coordinator:10.213.11.147', 'plant:10.213.11.148', 'node-5:10.213.12.34', 'node-8:10.213.12.82']
    security_opt: ['no-new-privileges:true']
    depends_on:
      keys: {condition: service_completed_successfully}
networks:
  spoke-1:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.16/28}
  spoke-2:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.32/28}
  spoke-3:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.48/28}
  spoke-4:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.64/28}
  spoke-5:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.80/28}
  spoke-6:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.96/28}
  spoke-7:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.112/28}
  spoke-8:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.128/28}
  spoke-9:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.144/28}
  link-1-2:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.160/28}
  link-1-4:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.176/28}
  link-2-3:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.192/28}
  link-2-6:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.208/28}
  link-3-5:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.224/28}
  link-4-6:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.11.240/28}
  link-4-7:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.12.0/28}
  link-5-6:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.12.16/28}
  link-5-9:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.12.32/28}
  link-6-8:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.12.48/28}
  link-7-8:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.12.64/28}
  link-8-9:
    driver: bridge
    internal: true
    ipam:
      config:
      - {subnet: 10.213.12.80/28}
volumes:
  key-coordinator: {}
  key-plant: {}
  key-node-1: {}
  key-node-2: {}
  key-node-3: {}
  key-node-4: {}
  key-node-5: {}
  key-node-6: {}
  key-node-7: {}
  key-node-8: {}
  key-node-9: {}
