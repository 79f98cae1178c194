FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY tools/bundle.js tools/bundling.js tools/page.js tools/word-lists.js tools/
COPY bin bin
COPY page page
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-slim
# pg_dump must be as new as the source, and Debian's own is older than the newest server. This script of Debian's adds
# the PostgreSQL project's packages. ssh serves sourceSsh and targetSsh.
RUN apt-get update \
  && apt-get install -y --no-install-recommends ca-certificates gnupg openssh-client postgresql-common \
  && /usr/share/postgresql-common/pgdg/apt.postgresql.org.sh -y \
  && apt-get install -y --no-install-recommends postgresql-client-18 \
  && rm -rf /var/lib/apt/lists/*
ENV NODE_ENV=production PATH=/usr/lib/postgresql/18/bin:$PATH
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
COPY package.json LICENSE /app/
COPY bin /app/bin
RUN ln -s /app/bin/sslr.js /usr/local/bin/sslr
# The image's `node` account, by number so that Kubernetes can tell that it is not root.
USER 1000:1000
# Mount sslr.json here.
WORKDIR /etc/sslr
ENTRYPOINT ["node", "/app/bin/sslr.js"]
