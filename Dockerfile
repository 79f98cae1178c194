FROM node:22-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY tools/bundle.js tools/word-lists.js tools/
COPY bin bin
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-slim
ENV NODE_ENV=production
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
