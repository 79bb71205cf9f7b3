const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = async () => {
  const command = vscode.workspace.getConfiguration("sapc").get("path");
  const options = { documentSelector: [{ language: "sap" }] };
  client = new LanguageClient("sapc", "sapc", { command, args: ["lsp"] }, options);
  try {
    await client.start();
  } catch {
    vscode.window.showErrorMessage(`"${command}" did not start. Set sapc.path to the sapc program.`);
  }
};

exports.deactivate = () => (client?.isRunning() ? client.stop() : undefined);
