// Calls the agent of ../pipecat_agent.py, and shows its lips on a <synface-face>.
// Add ?agent=PORT to the page's address if the agent is on another port.

import { PipecatClient, RTVIEvent } from "@pipecat-ai/client-js";
import { WavMediaManager, WebSocketTransport } from "@pipecat-ai/websocket-transport";
import "synface/face";

const face = document.querySelector("synface-face");
const button = document.querySelector("button");
const status = document.querySelector("[role=status]");
const port = Number(new URLSearchParams(location.search).get("agent")) || 8770;

button.onclick = async () => {
  // This media manager, unlike the usual one, loads nothing from Daily's servers.
  const transport = new WebSocketTransport({ mediaManager: new WavMediaManager() });
  const client = new PipecatClient({ transport, enableMic: false });
  client.on(RTVIEvent.ServerMessage, face.receive); // this is all that the face needs
  client.on(RTVIEvent.TransportStateChanged, (state) => {
    status.textContent = state;
    button.disabled = !["disconnected", "error"].includes(state);
  });
  await client.connect({ wsUrl: `ws://127.0.0.1:${port}` }).catch(() => {
    status.textContent = `No agent answered. Start one: python examples/pipecat_agent.py ${port}`;
  });
};
